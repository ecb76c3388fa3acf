"""Text tables as people, spreadsheets and instruments save them. It knows nothing of their use."""
