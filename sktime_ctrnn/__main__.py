"""``python -m sktime_ctrnn``."""

from .cli import main

raise SystemExit(main())
