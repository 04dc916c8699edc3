"""The columns of the tables that each problem contributes to. Every one starts with `problem`."""

ANALYSIS_TABLES = {
    "verdict": "method check passed message",
    "convergence": "method verdict chains iterations max_rhat min_ess_bulk min_ess_tail stopped_at note "
    "solver_error",
    "diagnostics": "method parameter ess_tfp ess_bulk ess_tail rhat converged stuck_chains scale thinning",
    "summary": "method parameter mean sd q2.5 q10 q25 q50 q75 q90 q97.5 converged thinning",
    "stages": "method stage chains iterations acceptance min_acceptance evaluations failed_simulations",
    "best_fit": "method parameter value log_likelihood",
    "agreement": "parameter method versus distance allowance verdict",
    "exact": "method parameter mean exact_mean sd exact_sd distance allowance verdict",
    "coverage": "method observable noise interval measurements covered coverage",
    "evidence": "log_evidence standard_error converged method note",
    "modes": "mode weight weight_error chains best_log_likelihood",
    "mode_fits": "mode parameter value",
}

_JOINED_TABLES = ANALYSIS_TABLES | {"mode_check": "method mode share weight minor message"}

TABLES = (*_JOINED_TABLES, "table_S1")


def columns_of(table: str) -> list[str]:
    return ["problem", *_JOINED_TABLES[table].split()]
