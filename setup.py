"""Builds the compiled kernels. The metadata is in setup.cfg."""

from setuptools import Extension, setup

kernels = Extension(
    "pwg.element._kernels",
    sources=["pwg/element/_kernels.pyx"],
    depends=[f"pwg/element/{name}.h" for name in ("lanes", "dense", "schur", "series")],
    include_dirs=["pwg/element"],
    extra_compile_args=["-O3"],
)
toposort = Extension("pwg.problem.analysis._toposort", ["pwg/problem/analysis/_toposort.pyx"])
setup(ext_modules=[kernels, toposort])
