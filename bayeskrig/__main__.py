from bayeskrig.cli import main

raise SystemExit(main())
