#include <iostream>
#include <map>

#include "support.hpp"

int main(int count, char** arguments) {
  namespace tests = rirka::tests;
  try {
    const std::map<std::string, void (*)()> by_name{{"workers", tests::workers},
                                                    {"basis", tests::basis},
                                                    {"products", tests::products},
                                                    {"symmetric", tests::symmetric},
                                                    {"many_shifts", tests::many_shifts},
                                                    {"triangular", tests::triangular},
                                                    {"descent", tests::descent},
                                                    {"solver", tests::solver},
                                                    {"second_order", tests::second_order},
                                                    {"methods", tests::methods},
                                                    {"unstable", tests::unstable},
                                                    {"determinism", tests::determinism},
                                                    {"interrupt", tests::interrupt},
                                                    {"eigenvalues", tests::eigenvalues},
                                                    {"lone_solves", tests::lone_solves},
                                                    {"structured", tests::structured},
                                                    {"low_rank", tests::low_rank},
                                                    {"gradients", tests::gradients},
                                                    {"affine_fits", tests::affine_fits},
                                                    {"band_fits", tests::band_fits},
                                                    {"passive_fits", tests::passive_fits},
                                                    {"engine", tests::engine},
                                                    {"rough_factors", tests::rough_factors}};
    by_name.at(count == 2 ? arguments[1] : "")();
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
  return 0;
}
