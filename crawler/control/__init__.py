"""Starting, listing, repeating and reporting on crawls. Nothing here imports Scrapy."""
