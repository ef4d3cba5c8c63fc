"""Special functions and quantile tables.

table       any smooth function as piecewise polynomials
logits      probabilities in a form that keeps both tails
gamma       gamma quantiles, and the shock of a t vector
student     the t law's cdf, quantile and density
single      single-precision functions that vectorise
variates    gamma, beta and binomial variates for compiled loops
"""
