// Compartment models whose subjects' parameters are log-normal. The linear ones are in closed form, by
// superposition of doses.
functions {
  vector saturable(real t, vector amounts, real CL, real V, real ka, real Km) {
    real absorbed = ka * amounts[1];
    return [-absorbed, absorbed - CL * Km * amounts[2] / (Km * V + amounts[2])]';
  }
}
data {
  int kind;  // 1: oral, one compartment; 2: bolus, one; 3: infusion, two; 4: as 1, with saturable elimination
  int N; int S; int P; int M;
  vector[N] y; vector[N] factor; vector[P] median;
  // A pair for each measurement and each dose before it. Under kind 4 a subject has one dose and N / S samples.
  array[M] int row; array[M] int subject; vector[M] since; vector[M] amount; vector[M] duration;
  int centred;
}
parameters {
  vector[P] log_typical; vector<lower=0>[P] om; real<lower=0> sigma; matrix[S, P] z;
}
transformed parameters {
  matrix[S, P] log_own = z;
  if (!centred) log_own = rep_matrix(log_typical', S) + diag_post_multiply(z, om);
}
model {
  log_typical ~ normal(log(median), 0.5 * log(10)); om ~ normal(0, 1); sigma ~ normal(0, 1);
  if (centred) { for (p in 1:P) z[, p] ~ normal(log_typical[p], om[p]); } else to_vector(z) ~ std_normal();
  matrix[S, P] own = exp(log_own);
  vector[S] V = own[, 2]; vector[S] k = own[, 1] ./ V;
  vector[M] part;
  if (kind == 1) {
    vector[S] ka = own[, 3]; vector[S] scale = ka ./ (ka - k) ./ V;
    part = amount .* scale[subject] .* (exp(-k[subject] .* since) - exp(-ka[subject] .* since));
  } else if (kind == 2) {
    part = amount ./ V[subject] .* exp(-k[subject] .* since);
  } else if (kind == 3) {
    vector[S] k12 = own[, 3] ./ V; vector[S] k21 = own[, 3] ./ own[, 4];
    vector[S] total = k + k12 + k21; vector[S] gap = sqrt(square(total) - 4 * k .* k21);
    vector[S] a = (total + gap) / 2; vector[S] b = (total - gap) / 2;
    vector[S] A = (a - k21) ./ gap ./ a ./ V; vector[S] B = (k21 - b) ./ gap ./ b ./ V;
    vector[M] after = fmax(since - duration, 0);
    part = amount ./ duration .* (A[subject] .* (exp(-a[subject] .* after) - exp(-a[subject] .* since))
                                + B[subject] .* (exp(-b[subject] .* after) - exp(-b[subject] .* since)));
  } else {
    int each = N %/% S;
    for (s in 1:S) {
      int first = (s - 1) * each + 1;
      array[each] vector[2] amounts = ode_rk45_tol(
        saturable, [amount[first], 0]', 0, to_array_1d(segment(since, first, each)), 1e-5, 1e-5, 10000,
        own[s, 1], V[s], own[s, 3], own[s, 4]);
      part[first:(first + each - 1)] = to_vector(amounts[, 2]) / V[s];
    }
  }
  vector[N] c = rep_vector(0, N);
  for (m in 1:M) c[row[m]] += part[m];
  if (kind == 1 || kind == 4) y ~ normal(c .* factor, sigma); else log(y) ~ normal(log(c .* factor), sigma);
}
