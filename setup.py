"""Builds the compiled kernels. The metadata is in setup.cfg."""

from setuptools import Extension, setup

kernels = Extension(
    "pwg.element._kernels",
    sources=["pwg/element/_kernels.pyx"],
    depends=[f"pwg/element/{name}.h" for name in ("lanes", "dense", "schur", "series")],
    include_dirs=["pwg/element"],
    extra_compile_args=["-O3"],
)
setup(ext_modules=[kernels, Extension("pwg.mesh._search", ["pwg/mesh/_search.pyx"])])
