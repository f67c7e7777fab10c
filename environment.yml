# conda env create -f environment.yml, from the project's folder
name: mse-workbench
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - charset-normalizer>=3.3
  - cloudpickle>=3.0
  - emcee>=3.1
  - filelock>=3.13
  - h5netcdf>=1.3
  - h5py>=3.11
  - ipython>=8.20
  - ipywidgets>=8.1
  - jinja2>=3.1
  - jupyterlab>=4.2
  - latex2mathml>=3.77
  - lazy-loader>=0.4
  - matplotlib>=3.9
  - nbclient>=0.10
  - nbconvert>=7.16.6
  - numba>=0.60
  - numpy>=2.0
  - pandas>=2.2.2
  - papermill>=2.6
  - pillow>=10.0
  - psutil>=5.9
  - pygments>=2.17
  - python-calamine>=0.3
  - scipy>=1.13
  - seaborn>=0.13
  - tqdm>=4.66
  - traitlets>=5.14
  - typer>=0.16
  - voila>=0.5.8
  - xarray>=2024.10
  - pytest>=8.3
  - pip
  - pip:
      - --editable .[cluster,dev]
