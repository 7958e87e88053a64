"""The ways to make a pack's attempts. All give the same bits, which `engine/sequence.py` defines. Read that first.

| executor | file | where it serves |
| --- | --- | --- |
| xla-serial | `serial.py` | the reference, and CPUs without a C compiler |
| native | `native.py` | CPUs with a C compiler |
| resident | `resident.py` | NVIDIA cards |
| xla-rounds | `rounds.py` | other cards, and where the resident kernel cannot be used |

`base.py` says what an executor is, and `selection.py` picks one. The native and the resident executor get their rule
from `rule_in_c.py`, so that no rule is written twice.
"""
