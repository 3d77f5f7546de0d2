"""Maps, charts and the report. Nothing here imports Streamlit."""
