"""``python -m normotope`` is the ``normotope`` command."""

from normotope.cli import main

raise SystemExit(main())
