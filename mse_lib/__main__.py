from mse_lib.cli.program import main

main()
