"""`python -m jds`."""

from jds.cli import main

main()
