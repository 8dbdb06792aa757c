"""`pad`: an average of linear models, weighted by how well each predicts data that it has not seen."""
