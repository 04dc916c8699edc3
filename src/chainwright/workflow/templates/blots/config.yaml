# `chainwright run` takes this file to results/index.html. After an edit, the same command redoes what changed.
# Two gels, two antibodies and three conditions. The data are simulated with feedback on ERK, and
# k_ERK = 1.5, k_DUSP = 4, turnover = 0.04 and sigma = 0.08.

seed: 1

models:
  feedback_on_ERK: &blots
    model: model.ant
    data: blots.csv                         # a row for each band
    time_unit: min

    # The cells rest until time 0. What the first period sets also holds while they rest.
    experiments:
      control:
        - {duration: steady_state}
        - {set: {EGF: 1, DUSP_basal: DUSP}}
      inhibited:
        - {duration: steady_state}
        - {set: {EGF: 1, inhibitor: 0.7, DUSP_basal: DUSP}}
      knock_out:
        - {duration: steady_state, set: {copies: 0}}
        - {set: {EGF: 1}}

    parameters:
      k_ERK: {lognormal: {median: 1, log10_sd: 0.5}}
      k_DUSP: {lognormal: {median: 2, log10_sd: 0.5}}
      turnover: {lognormal: {median: 0.05, log10_sd: 0.5}}
      sigma: {half_normal: {sd: 0.3}}
      # Bands can be compared only within one gel and antibody: scale[g1 pERK] and so on.
      scale: {lognormal: {median: 1000, log10_sd: 0.7}, per: [gel, antibody]}
      offset: {lognormal: {median: 20, log10_sd: 0.5}, per: [gel, antibody]}

    observations:
      pMEK: {formula: scale * pMEK + offset, column: signal, noise: {lognormal: sigma}}
      pERK: {formula: scale * pERK + offset, column: signal, noise: {lognormal: sigma}}
      # A fold change over the resting cells needs no scale.
      induction: {formula: DUSP / DUSP_basal, data: induction.csv, noise: {lognormal: sigma}}

    predict:
      outputs: [pERK]                       # the model's own quantity, with no gel's scale
      scenarios:
        weak_stimulus: {experiment: control, set: {EGF: 0.2}}

    # Candidates for the next experiment, which are ranked by what they would teach.
    design:
      candidates:
        early: {experiment: control, times: [1, 3], observations: [pERK]}
        late: {experiment: control, times: [90, 180], observations: [pERK]}
        weak_stimulus: {experiment: control, set: {EGF: 0.2}, times: [10, 60], observations: [pERK]}

  feedback_on_MEK:
    <<: *blots
    set: {on_MEK: 1}

compare: [feedback_on_ERK, feedback_on_MEK]
