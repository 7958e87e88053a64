from jaxladder.cli.main import main

raise SystemExit(main())
