"""The error covariance of an array's links, in the cheapest form that holds it.

| Form | Holds | An update costs |
|---|---|---|
| `equal` | Equal clocks, equal r, no link missed | Nt·Nr |
| `nodes` | Unequal clocks; approximately, also missed links and unequal r | (Nt + Nr)³ |
| `dense` | Anything, in a small array | (Nt·Nr)³ |

`unified` chooses among these, step by step. `separate` has the individual and local trackers.
"""
