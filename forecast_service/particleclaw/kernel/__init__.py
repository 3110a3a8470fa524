"""The compiled method. Section numbers in the docstrings are the paper's.

Python allocates every array, and the kernel only fills them: it holds no lock and counts no references.
"""
