from trialdraw.cli.main import main

main()
