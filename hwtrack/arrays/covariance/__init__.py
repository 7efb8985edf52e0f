"""The error covariance of an array's links, in the cheapest form that holds it.

| Form | Holds | An update costs |
|---|---|---|
| `equal` | Equal clocks, equal r, no link missed | Nt·Nr |
| `nodes` | Unequal clocks; approximately, also missed links and unequal r | (Nt + Nr)³ |
| `dense` | Anything, in a small array | (Nt·Nr)³ |
| `separate` | The individual and local trackers | |

A form that cannot hold the result of a step returns a more general one.
"""
