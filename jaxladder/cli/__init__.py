"""The `jaxladder` command. Read `main.py` first.

Reading the command line imports nothing heavy, so that help and usage errors come at once:

- `arguments.py` lists the commands with their flags, and `flags.py` has the flags that several of them share.
- `parser.py` reads the words, `spelling.py` forgives their spelling, and `values.py` turns them into numbers.
- `model_files.py` lets a model file stand in place of a model's name.

`commands.py` then carries out the command. It has `variable_names.py` check the variables that flags name, `cache.py`
keep compiled programs, and `streams.py` print. `check.py` is the command `check`, and `forecast.py` its
estimate of a GPU's time.
"""
