"""What denoising, edges and enhancement share: undecimated levels and a model of the noise."""
