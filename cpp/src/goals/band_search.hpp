// The best reduced model of a small one inside a band. Frequency-limited balanced truncations give
// the starts, and least squares on a quadrature rule the rest.
#pragma once

#include "goals/band_fit.hpp"
#include "small/response.hpp"

namespace rirka {

class BandSearch {
 public:
  /// Serves the orders up to `highest`. `poll` may throw to cancel a search.
  BandSearch(const Response& full, Band band, bool real, Index highest, Poll poll);

  [[nodiscard]] double norm() const { return norm_; }
  /// The highest order that has more to offer than rounding error.
  [[nodiscard]] Index most() const { return most_; }

  /// Absolute, like all errors here.
  [[nodiscard]] double truncation_error(Index order) const;
  /// The lowest order up to `highest` whose truncation is within the error.
  [[nodiscard]] Index order_for(double error, Index highest) const;

  /// `go_on` sees the model after each stage, and can end the search.
  [[nodiscard]] BandModes best(Index order,
                               const std::function<bool(const BandModes&)>& go_on) const;

 private:
  [[nodiscard]] Samples samples_on(const Rule& rule) const;
  [[nodiscard]] Samples samples_for(const BandModes& modes, bool finer) const;
  [[nodiscard]] BandModes truncated(Index order) const;
  [[nodiscard]] BandModes pruned(BandModes modes, Index order) const;
  [[nodiscard]] BandModes for_caller(BandModes modes) const;

  bool transposed_;  ///< the steps of a fit move B, so that should be the narrower one
  Response full_;
  Band band_;
  bool real_;
  Poll poll_;
  Samples samples_;
  double norm_;
  DenseModel<Complex> balanced_;
  Index most_ = 0;
};

}  // namespace rirka
