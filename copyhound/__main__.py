from copyhound.cli.main import main

main()
