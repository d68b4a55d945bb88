"""The whole pipeline against a loopback site, beside `check` and Scrapy's stock ImagesPipeline."""
