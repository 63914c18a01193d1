"""Genotype files, relationship matrices and text genotypes."""

from hdvar.io._dosages import dosages
from hdvar.io._grm import read_grm
from hdvar.io._plink import Genotypes, read_plink

__all__ = ["Genotypes", "dosages", "read_grm", "read_plink"]
