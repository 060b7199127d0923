#include "goals/band_search.hpp"

#include "rirka/errors.hpp"
#include "small/balancing.hpp"
#include "small/small_model.hpp"

namespace rirka {
namespace {

/// Steps that rank the starts, and steps for the best one.
constexpr Index first_steps = 6, most_steps = 600;
/// With a target error the order is only a bound, so the first rule is made for at most this one.
constexpr Index most_order_ahead = 40;
/// A fit is repeated on a new rule so often, until a finer one confirms its error to this share.
constexpr Index most_rules = 4;
constexpr double rule_accuracy = 1e-3;
/// Singular values below this share of the largest are rounding error.
constexpr double least_hankel = 1e-13;
/// So is an error below this share of the norm.
constexpr double least_resolved = 1e-10;
/// A start has no pole of a lower damping ratio.
constexpr double least_start_damping = 1e-12;
/// Two real poles within this share of each other have met.
constexpr double double_pole = 0.1;

/// The second start is a truncation of this order, pruned.
Index richer(Index order) { return order + order / 2 + 2; }

/// A square root of the Gramian on one side, by quadrature.
ComplexMatrix gramian_root(const Response& model, const Samples& rule, Side side) {
  const ComplexMatrix ports = side == Side::right ? model.form.B : model.form.C.adjoint();
  ComplexMatrix rows(rule.points.size() * ports.cols(), ports.rows());
  for (Index k = 0; k < rows.rows(); ++k) {
    const Index node = k / ports.cols();
    ComplexVector x = rule.roots(node) * ports.col(k % ports.cols());
    model.form.A.solve(1.0, rule.points(node) - model.centre, side, x);
    rows.row(k) = x.adjoint();
  }
  return triangular_factor(std::move(rows)).adjoint();
}

/// The poles of a real model have come through complex arithmetic. Returns the real ones, then
/// one of each pair, then its conjugate, as indices and values, with the number of pairs.
std::pair<Points, Index> in_conjugate_order(Points open) {
  Points real, upper, lower;
  std::sort(open.begin(), open.end(),
            [](const Point& a, const Point& b) { return damping_ratio(a) > damping_ratio(b); });
  while (!open.empty()) {
    const Point point = open.back();
    const Complex image = std::conj(point.shift);
    const auto partner = std::min_element(open.begin(), open.end(), [&](auto& a, auto& b) {
      return std::abs(a.shift - image) < std::abs(b.shift - image);
    });
    if (partner + 1 == open.end() || point.shift.imag() == 0) {
      real.push_back(
          mirror(-point.shift.real(), point.direction.right, point.direction.left, true));
    } else {
      upper.push_back(point);
      lower.push_back({image, {point.direction.right.conjugate(), {}}});
      open.erase(partner);
    }
    open.pop_back();
  }
  real.insert(real.end(), upper.begin(), upper.end());
  real.insert(real.end(), lower.begin(), lower.end());
  return {std::move(real), length(upper)};
}

/// Without this pole and, in a real model, its conjugate.
BandModes without(const BandModes& modes, Index k) {
  const Index order = modes.poles.size(), pairs = modes.pairs.value_or(0);
  const Index twin = k < order - 2 * pairs ? k : k < order - pairs ? k + pairs : k - pairs;
  const Index left = order - (twin == k ? 1 : 2);
  BandModes rest{ComplexVector(left), ComplexMatrix(left, modes.B.cols()), {}, modes.pairs};
  if (twin != k) --*rest.pairs;
  for (Index j = 0, at = 0; j < order; ++j) {
    if (j == k || j == twin) continue;
    rest.poles(at) = modes.poles(j);
    rest.B.row(at++) = modes.B.row(j);
  }
  return rest;
}

/// Two real poles that a fit has driven into each other are at a saddle. One moves a decade up.
std::optional<BandModes> with_double_pole_parted(BandModes modes) {
  const Index single = modes.pairs ? modes.poles.size() - 2 * *modes.pairs : 0;
  for (Index j = 0; j < single; ++j) {
    for (Index i = 0; i < j; ++i) {
      if (std::abs(modes.poles(i) / modes.poles(j) - 1.0) > double_pole) continue;
      modes.poles(j) *= 10;
      return modes;
    }
  }
  return std::nullopt;
}

}  // namespace

BandSearch::BandSearch(const Response& full, Band band, bool real, Index highest, Poll poll)
    : transposed_(full.form.B.cols() > full.form.C.rows()),
      full_(transposed_ ? full.transposed() : full),
      band_(band),
      real_(real),
      poll_(std::move(poll)),
      samples_(samples_on(rule_for(band, full.poles, real,
                                   std::min({highest, full.form.order(), most_order_ahead})))),
      norm_(samples_.values.norm()) {
  if (!(norm_ > 0)) throw ZeroResponse();
  ComplexMatrix R = gramian_root(full_, samples_, Side::right);
  ComplexMatrix L = gramian_root(full_, samples_, Side::left);
  const ComplexMatrix hankel = inner(L, full_.form.A.times(R, Side::right));
  const double size = std::max(hankel.norm(), tiny);
  const Index count = std::min({richer(highest), hankel.rows(), hankel.cols()});
  const ComplexMatrix V = right_singular_vectors(hankel / size, count);
  const ComplexMatrix image = product(hankel, V);
  const RealVector values = image.colwise().norm();
  most_ = std::max<Index>(1, (values.array() > least_hankel * values(0)).count());
  R = product(R, V);
  L = product(L, pivoted_qr(image, count).Q);
  for (Index k = 0; k < most_; ++k) {
    R.col(k) /= std::sqrt(values(k));
    L.col(k) /= std::sqrt(values(k));
  }
  const ComplexMatrix E = inner(L, full_.form.A.times(R, Side::right));
  balanced_ = {full_.centre * E - inner(L, R), E, inner(L, full_.form.B), product(full_.form.C, R)};
}

Samples BandSearch::samples_on(const Rule& rule) const {
  const ComplexMatrix values = full_.at(rule.points);
  if (!real_) return {rule, rule.weighed(values)};
  ComplexMatrix both(2 * values.rows(), values.cols());
  both.topRows(values.rows()) = values;
  both.bottomRows(values.rows()) = values.conjugate();
  const Rule whole = rule.with_conjugates();
  return {whole, whole.weighed(std::move(both))};
}

/// On a rule that resolves the fit's own poles too.
Samples BandSearch::samples_for(const BandModes& modes, bool finer) const {
  return samples_on(
      rule_for(band_, joined(full_.poles, modes.poles), real_, modes.poles.size(), finer));
}

/// With unstable poles mirrored.
BandModes BandSearch::truncated(Index order) const {
  const Index r = std::min(order, most_);
  const DenseModel<Complex> part{balanced_.A.topLeftCorner(r, r), balanced_.E.topLeftCorner(r, r),
                                 balanced_.B.topRows(r), balanced_.C.leftCols(r)};
  Points points = SmallModel<Complex>(part, full_.centre).points();
  BandModes modes{ComplexVector(r), ComplexMatrix(r, part.B.cols()), {}, {}};
  if (real_) std::tie(points, modes.pairs) = in_conjugate_order(std::move(points));
  for (Index k = 0; k < r; ++k) {
    const Complex s = points[k].shift;
    modes.poles(k) = {-std::max({std::abs(s.real()), least_start_damping * std::abs(s), tiny}),
                      s.imag()};
    modes.B.row(k) = points[k].direction.right.adjoint();
  }
  return modes;
}

double BandSearch::truncation_error(Index order) const {
  return fit_in_band(samples_, truncated(order), 0).error;
}

Index BandSearch::order_for(double error, Index highest) const {
  const auto good = [&](Index order) { return truncation_error(order) <= error; };
  return first_order(std::min(highest, most_), good);
}

/// Without the poles that are missed least, down to the order or one below.
BandModes BandSearch::pruned(BandModes modes, Index order) const {
  while (modes.poles.size() > order) {
    modes = fit_in_band(samples_, std::move(modes), 0);
    poll_(modes.error * modes.error);
    const Index count = modes.poles.size(), single = count - 2 * modes.pairs.value_or(0);
    // A last step must not take a pair where a real pole can go.
    const Index candidates = count == order + 1 && single > 0 ? single : count;
    const Index least = std::min_element(modes.losses.begin(), modes.losses.begin() + candidates) -
                        modes.losses.begin();
    modes = without(modes, least);
  }
  return modes;
}

BandModes BandSearch::for_caller(BandModes modes) const {
  if (!transposed_) return modes;
  const ComplexMatrix B = modes.C.transpose();
  modes.C = modes.B.transpose();
  modes.B = B;
  return modes;
}

BandModes BandSearch::best(Index order, const std::function<bool(const BandModes&)>& go_on) const {
  BandModes modes = fit_in_band(samples_, truncated(order), first_steps, poll_);
  if (order < most_) {
    BandModes other = pruned(truncated(richer(order)), order);
    if (other.poles.size() == order) {
      other = fit_in_band(samples_, std::move(other), first_steps, poll_);
      if (other.error < modes.error) modes = std::move(other);
    }
  }
  modes.settled = false;
  for (Index rules = 0; rules < most_rules && go_on(for_caller(modes)); ++rules) {
    const Samples own = samples_for(modes, false);
    modes = fit_in_band(own, modes, most_steps, poll_);
    if (const auto parted = with_double_pole_parted(modes)) {
      BandModes other = fit_in_band(own, *parted, most_steps, poll_);
      if (other.error < modes.error) modes = std::move(other);
    }
    const double seen = modes.error;
    const Samples finer = samples_for(modes, true);
    modes.error = (finer.values - finer.weighed(transfer(modes.model(), finer.points))).norm();
    if (modes.error <= (1 + rule_accuracy) * seen + least_resolved * norm_) break;
  }
  return for_caller(std::move(modes));
}

}  // namespace rirka
