"""Running the pipeline: the parts that the Prefect flows and tasks of a workspace wire up."""
