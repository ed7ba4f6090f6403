load_from:
  - python_module:
      module_name: imputation_pipeline.definitions
      location_name: imputation_pipeline
      working_directory: .
