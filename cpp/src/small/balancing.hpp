// Balanced truncation of a small model, for all orders at once.
#pragma once

#include "small/descent.hpp"

namespace rirka {

/// The lowest order that is good, or `most`. All up to twice that must be good too. Still higher
/// ones need not be: they hold fast poles, beside which a very slow one loses its digits.
template <class Predicate> Index first_order(Index most, const Predicate& good) {
  Index low = 1;
  while (low < most) {
    const Index middle = std::min((low + most) / 2, 2 * low - 1);
    if (good(middle)) {
      most = middle;
    } else {
      low = middle + 1;
    }
  }
  return most;
}

class Balancing {
 public:
  /// Serves the orders up to `most`. The target must outlive this object.
  Balancing(const Target& target, Index most);

  [[nodiscard]] const Target& target() const { return target_; }
  [[nodiscard]] Index most() const { return balanced_.order(); }

  /// The target without the resonances that cannot matter up to most(), if there are many.
  [[nodiscard]] const std::optional<Target>& thinned() const { return thinned_; }

  /// The poles and inputs of the truncation with their best C, so its error is no larger.
  [[nodiscard]] Fit truncate(Index order) const { return truncate(order, target_.real); }

  /// The lowest order whose truncation is within the absolute error, or most().
  [[nodiscard]] Index order_for(double error) const;

  /// The lowest order up to `limit` that reproduces the target to rounding error, if any.
  [[nodiscard]] std::optional<Index> exact_order(Index limit) const;

 private:
  /// Returns about the H2 norm of the states beyond half of `most`.
  double balance(const Target& part, Index most);
  [[nodiscard]] Fit truncate(Index order, bool real) const;

  const Target& target_;
  std::optional<Target> thinned_;
  InputNormal balanced_;
};

}  // namespace rirka
