# JAGS or Stan as a whole process: MODEL_FILE DATA OUT WARMUP DRAWS SEED.
# The data file assigns `data`, `start` and `kept`. Four chains share the cores.
arguments <- commandArgs(trailingOnly = TRUE)
source(arguments[2])
warmup <- as.integer(arguments[4])
draws <- as.integer(arguments[5])
seed <- as.integer(arguments[6])
cores <- as.integer(system("nproc", intern = TRUE))

jags_chain <- function(chain) {
  inits <- c(start, .RNG.name = "base::Mersenne-Twister", .RNG.seed = 10 * seed + chain)
  model <- suppressWarnings(rjags::jags.model(arguments[1], data, inits, n.adapt = warmup, quiet = TRUE))
  seconds <- system.time(found <- rjags::coda.samples(model, kept, draws, progress.bar = "none"))
  list(as.matrix(found[[1]]), seconds[["elapsed"]])
}

stan_chain <- function(chain) {
  fit <- rstan::sampling(compiled, data, pars = kept, chains = 1, iter = warmup + draws, warmup = warmup,
                         init = list(start), seed = seed, chain_id = chain, refresh = 0)
  list(rstan::extract(fit, kept, permuted = FALSE)[, 1, ], rstan::get_elapsed_time(fit)[, "sample"])
}

if (endsWith(arguments[1], ".stan")) {
  saved <- file.path(Sys.getenv("JAX_COMPILATION_CACHE_DIR"), "stan.rds")
  dir.create(dirname(saved), showWarnings = FALSE)
  if (!file.exists(saved)) saveRDS(rstan::stan_model(arguments[1], boost_lib = "/usr/include"), saved)
  compiled <- readRDS(saved)
  chains <- parallel::mclapply(1:4, stan_chain, mc.cores = cores)
} else {
  # The glm module is faster, but its posterior for the blackbirds is wrong.
  if (!grepl("blackbird", arguments[1])) rjags::load.module("glm", quiet = TRUE)
  chains <- parallel::mclapply(1:4, jags_chain, mc.cores = cores)
}
for (chain in chains) if (inherits(chain, "try-error")) stop(chain)
write.csv(do.call(rbind, lapply(chains, `[[`, 1)), arguments[3], row.names = FALSE)
cat(sprintf('{"sampling": %f}', sum(sapply(chains, `[[`, 2)) / min(cores, 4)))
