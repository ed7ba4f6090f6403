"""`python -m imputation_pipeline` is the `impute` command."""

from imputation_pipeline.cli import main

if __name__ == "__main__":
    main()
