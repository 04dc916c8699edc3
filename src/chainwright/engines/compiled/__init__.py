"""The compiled engine: machine code generated from a problem, with one point in each vector lane.

`schedule`, `switches` and `rows` reduce a problem to a `Program`. `kernel` and the modules that it calls
generate its code, and run only when the cache lacks it. `engine` binds the data and makes the calls.
"""
