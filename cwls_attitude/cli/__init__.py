"""The command line.

`main` lists the commands. Each is the module of its name, such as `solve`, and its parts begin with
that name, such as `solve_outputs`. They share `options`, `console`, `summary`, and the folder
`sources`, which reads recordings.
"""
