data {
  int samples; int sites; int detections; int nodes;
  matrix[samples, 5] design; vector[5] slope_sd; vector[5] shift;
  int site[samples]; int treated[samples]; int count[samples];
  vector[detections] log_distance; vector[detections] seen_treated;
  vector[nodes] log_nodes; vector[nodes] weights;
}
transformed data {
  vector[samples] counts = to_vector(count);
  int kind[samples];
  for (i in 1:samples) kind[i] = treated[i] + 1;
}
parameters {
  real base; real effect; real<lower=0> shape; real<lower=0> site_sd;
  vector[5] slopes; real centred; vector[sites] standard;
}
model {
  vector[2] area;
  vector[samples] log_density = centred + design * slopes + (site_sd * standard)[site];
  for (k in 1:2)
    area[k] = -dot_product(weights, expm1(-exp(shape * (base + effect * (k - 1) - log_nodes))));
  base ~ normal(5, 2); effect ~ normal(0, 1); shape ~ lognormal(1, 0.5); site_sd ~ normal(0, 1);
  slopes ~ normal(0, slope_sd); centred ~ normal(-13 + dot_product(slopes, shift), 3);
  standard ~ std_normal();
  target += sum(log1m_exp(-exp(shape * (base + effect * seen_treated - log_distance))));
  target += dot_product(counts, log_density) - dot_product(exp(log_density), area[kind]);
}
