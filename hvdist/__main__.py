from hvdist.cli.main import main

raise SystemExit(main())
