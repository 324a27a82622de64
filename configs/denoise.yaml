# Total-variation denoising. Each of the 16 × 16 pixels is an agent that talks to the four around it,
# so the agents are packed onto the cores. The run folder gets denoised.png.
problem:
  kind: denoise
  image: denoise/disc.png
  link: {kind: l1, weight: 0.06}  # a larger weight smooths more
stop: {tolerance: 1e-4}           # finer than the 8 bits of a pixel
