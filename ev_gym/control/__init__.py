"""The control library: each idea that rules, MPCs, wrappers and the car view share, written once.

| Module | Idea |
|---|---|
| `allocation` | What cars can take, and the sharing of a supply among them |
| `amps` | Rounding to whole amps |
| `arrivals` | The cars that are still expected today |
| `ceiling` | The ceiling under a demand charge |
| `deadlines` | The steady power that deadlines require |
| `floor` | What each car must take now in order to finish |
| `history` | The peak, the cars and the true plans that a station's own past suggests |
| `lines` | The room left on the lines |
| `periods` | The next 24 hours, cut where a price changes |
| `prices` | Carrying the price forecast's error forward |

Its functions have no memory. A `formula` takes numbers or arrays, in Python and in compiled code.
A `stage` is for compiled code. `ev_gym.actions` is the library's public face.
"""
