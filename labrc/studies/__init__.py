"""The paper's studies. `run.run_study` does one; `results` holds what it returns."""
