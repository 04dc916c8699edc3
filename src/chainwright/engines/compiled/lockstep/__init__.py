"""A population's subjects across the vector lanes, one point at a time.

When the times of all doses and samples are known beforehand, a subject's course is a list of stops, and
several subjects can go from stop to stop together. Nothing is then left for one lane to do alone, which is
most of a small model's cost. `plan` makes the lists, `flows` the formulas that lead from one stop to the
next, and `code` the machine code. With a fitted lag, `deliveries` adds stops, and `ordering` sorts them at
each point. A subject has few inputs, so its derivatives are carried forward beside its states.
"""
