"""Finds and repairs the events of a list that do not fit a band-limited signal.

`checked` is the way in. `scan` cuts the lists into spans, and `span` takes each through four steps:

    detect      the intervals that a band-limited `fit` to the others misses
    repair      edits a `draft` eagerly, since faults that lie close together hide each other
                (`placement` gives events their times, and `robust` finds clusters)
    verify      undoes each edit that fails a likelihood-ratio test, or that is one of the known `false_positives`
    residual    measures what is left, for the `findings`

So a change to the first two can cost repairs or time, while `verify` alone decides whether a listed event changes.
An interval becomes a measurement in `train`; `least_squares` knows no machine, and also fits `samples`.
"""
