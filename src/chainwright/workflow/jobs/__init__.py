"""The programs that the rules run. A job is a function, and its arguments are the options of its command.

Jobs share a module if they share an idea. They then rerun together when a module that it imports changes.
A job that needs far more than its neighbours imports that itself, so that they start no slower.
"""
