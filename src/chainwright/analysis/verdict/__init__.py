"""Whether a run's estimates can be quoted: judged once, kept as data, and worded by whoever shows it."""
