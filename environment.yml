# For macOS and ARM, where the prebuilt stack does not run. From the checkout:
#   conda env create -f environment.yml && conda activate sros
name: sros
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - c-compiler
  - cffi
  - cloudpickle
  - h5py
  - matplotlib-base
  - psutil
  - pydantic>=2.7
  - pyvista
  - scipy
  - setuptools
  - threadpoolctl
  - tqdm
  # The extra formats. pip adds the rest of it.
  - netcdf4
  - openpyxl
  - rasterio
  - pip
  - pip:
      - --editable .[formats]
