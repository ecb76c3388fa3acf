"""Read stored results, and make statistics, tables, figures and the page. It runs nothing."""
