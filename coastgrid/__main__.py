from coastgrid.cli.main import main

main()
