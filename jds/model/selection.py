"""The `select` setting as a ModelSpace over named switches."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jds.errors import InputError, suggestion
from jds.model.design import Block, Design
from jds.model.formula import same_term
from jds.model.parameters import Parameter
from jds.model.spec import Selection
from jds_kernels.model_space import ModelSpace, model_space

MOST_CANDIDATES = 100
_MOST_ENUMERATED = 16


def build_space(
    selection: Selection | None,
    groups: list[list[str]],
    adjustments: Sequence[Parameter],
    designs: Sequence[Design],
    parameters: Sequence[Parameter],
) -> tuple[ModelSpace, list[str]]:
    """The space and the names of its switches: the `groups` of alternatives, adjustments, terms."""
    nested = [parameter.name for parameter in adjustments if selection and selection.adjustment]
    switches, owners = [*itertools.chain(*groups), *nested], [p.term for p in parameters]
    needs = {(later, earlier) for earlier, later in itertools.combinations(nested, 2)}
    for design in designs if selection else ():
        blocks = _candidates(
            design, selection.terms.get(design.part, False) if selection else False
        )
        switches += [f"{design.part}.{block.label}" for block in blocks]
        for block, lower in itertools.product(design.blocks, blocks):
            if block.contains(lower):
                if block not in blocks:
                    raise InputError(
                        f"select offers to drop {lower.label} from {design.part}, but "
                        f"{block.label} "
                        f"is always in and needs it. List {block.label} too, or neither."
                    )
                needs.add((f"{design.part}.{block.label}", f"{design.part}.{lower.label}"))
    if selection and not 0 < len(switches) <= MOST_CANDIDATES:
        raise InputError(
            f"select gives {len(switches)} things to choose among, and takes 1 to "
            f"{MOST_CANDIDATES}. List two or more keys or families, or set a formula's name to "
            "true or to some of its terms."
        )

    def table(rows: Sequence[Any], columns: Sequence[str], test: Any) -> np.ndarray:
        cells = [test(row, column) for row in rows for column in columns]
        return np.array(cells, bool).reshape(len(rows), len(columns))

    space = model_space(
        _log_odds(selection, switches, groups) if selection else np.zeros(0),
        table(switches, switches, lambda *pair: pair in needs),
        table(groups, switches, lambda group, switch: switch in group),
        table(switches, owners, str.__eq__),
    )
    return space, switches


def prior_inclusion(space: ModelSpace) -> np.ndarray:
    """Each switch's prior probability, which requirements move away from its own odds.

    NaN for linked terms when too many of them are required by others to enumerate.
    """
    odds, requires = np.exp(np.asarray(space.log_odds)), np.asarray(space.requires)
    chances = odds / (1 + odds)
    for group in np.asarray(space.choices):
        chances[group] = odds[group] / odds[group].sum()
    needed = requires.any(axis=0)
    outer = requires.any(axis=1) & ~needed
    if needed.sum() > _MOST_ENUMERATED:
        return np.where(needed | outer, np.nan, chances)
    # Terms that nothing needs are independent given the rest, and are summed out.
    subsets = np.array(list(itertools.product([False, True], repeat=needed.sum())), bool)
    met = ~subsets @ requires[:, needed].T == 0
    weights = (met[:, needed] | ~subsets).all(axis=1) * np.where(subsets, odds[needed], 1).prod(
        axis=1
    )
    weights = weights * np.where(met[:, outer], 1 + odds[outer], 1).prod(axis=1)
    chances[needed] = weights @ subsets / weights.sum()
    chances[outer] *= weights @ met[:, outer] / weights.sum()
    return chances


def _candidates(design: Design, wanted: bool | list[str]) -> list[Block]:
    """Neither a smooth's straight part, nor a factor that stands in for the intercept, is one."""
    fixed = [(variable,) for variable in design.formula.smooths]
    blocks = [b for b in design.blocks if b != design.carrier and b.term not in fixed]
    if isinstance(wanted, bool):
        return blocks if wanted else []
    for name in wanted:
        if not any(same_term(name, block.label) for block in blocks):
            hint = suggestion(name, [block.label for block in blocks]) if blocks else "It has none."
            raise InputError(
                f"select names {name!r}, no droppable term of the {design.part} formula. {hint}"
            )
    return [block for block in blocks if any(same_term(name, block.label) for name in wanted)]


def _log_odds(selection: Selection, switches: list[str], groups: list[list[str]]) -> np.ndarray:
    given = selection.prior_inclusion
    alternatives = set(itertools.chain(*groups))
    if not isinstance(given, dict):
        given = {name: given for name in switches if name not in alternatives}
    chances = {}
    for name, chance in given.items():
        part, _, label = name.partition(".")
        found = [
            s
            for s in switches
            if s.partition(".")[0] == part and same_term(label, s.partition(".")[2])
        ]
        if not found:
            raise InputError(
                f"prior_inclusion names {name!r}, which is no candidate. "
                f"{suggestion(name, switches)}"
            )
        chances[found[0]] = chance
    odds = {name: chance / (1 - chance) for name, chance in chances.items()}
    for group in groups:
        rest = [name for name in group if name not in chances]
        left = 1 - sum(chances.get(name, 0) for name in group)
        if left < 1e-6 if rest else abs(left) > 0.011:
            raise InputError(
                f"prior_inclusion must share a total of 1 among {', '.join(group)}, with some "
                "for each."
            )
        odds |= {name: chances.get(name, left / max(len(rest), 1)) for name in group}
    return np.log([odds.get(name, 1.0) for name in switches])
