from qtrefftz.cli import main

raise SystemExit(main())
