"""Running notebooks through papermill, and publishing what they write as an HTML site."""
