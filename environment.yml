# conda env create -f environment.yml, from the project's folder
name: mse-workbench
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - charset-normalizer>=3.3
  - cloudpickle>=3.0
  - emcee>=3.1
  - h5netcdf>=1.3
  - h5py>=3.10
  - ipywidgets>=8.1
  - jupyterlab>=4.2
  - latex2mathml>=3.77
  - matplotlib>=3.9
  - nbconvert>=7.16
  - numba>=0.60
  - numpy>=2.0
  - pandas>=2.2
  - papermill>=2.6
  - pillow>=10.0
  - psutil>=5.9
  - python-calamine>=0.3
  - scipy>=1.13
  - seaborn>=0.13
  - tqdm>=4.66
  - traitlets>=5.14
  - typer>=0.15
  - xarray>=2024.10
  - pytest>=8.3
  - pip
  - pip:
      - --editable .[cluster,dev]
