#include "goals/band_fit.hpp"

namespace rirka {
namespace {

/// A pole that the band pushes towards the axis stops at this damping ratio, or at its first one.
constexpr double least_band_damping = 1e-3;
/// Keeps C finite where two modes coincide.
constexpr double ridge = 1e-13;

/// Makes the conjugate rows exact.
void mirror_rows(Span<Complex> rows, std::optional<Index> pairs) {
  if (!pairs) return;
  const Index single = rows.rows() - 2 * *pairs;
  for (Index j = 0; j < rows.cols(); ++j) {
    for (Index k = 0; k < single; ++k) rows(k, j).imag(0);
    for (Index k = single; k < single + *pairs; ++k) rows(k + *pairs, j) = std::conj(rows(k, j));
  }
}

/// Modes with their best C. The unknowns of a step are the poles, and then B by columns.
class BandPoint {
 public:
  BandPoint(const Samples& samples, BandModes start, const RealVector& limit)
      : modes(std::move(start)), samples_(&samples), limit_(&limit) {
    for (Index k = 0; k < order(); ++k) modes.B.row(k) /= std::max(modes.B.row(k).norm(), tiny);
    mirror_rows(modes.poles, modes.pairs);
    mirror_rows(modes.B, modes.pairs);
    basis_ = over_poles(widen(samples.roots).replicate(1, order()));
    Q_ = pivoted_qr(basis_, std::min(basis_.rows(), order())).Q;
    R_ = inner(Q_, basis_);
    ComplexMatrix outputs = best_outputs();
    mirror_rows(outputs, modes.pairs);
    modes.C = outputs.transpose();
    ComplexMatrix terms(order(), samples.values.cols());
    for (Index q = 0; q < terms.cols(); ++q) {
      terms.col(q) = outputs.col(q / inputs()).cwiseProduct(modes.B.col(q % inputs()));
    }
    residual_ = samples.values;
    Products<Complex>::accumulate(residual_, -1, basis_, terms);
    modes.error = std::sqrt(squared_norm(residual_));
  }

  [[nodiscard]] double squared_error() const { return modes.error * modes.error; }

  [[nodiscard]] NormalEquations<Complex> normal_equations() const {
    const Index r = order();
    const Index size = r * (1 + inputs());
    const ComplexMatrix slopes = over_poles(basis_);
    const ComplexMatrix BB = outer(modes.B, modes.B).conjugate();
    const ComplexMatrix CC = inner(modes.C, modes.C);
    const ComplexMatrix mixed = inner(basis_, slopes);
    const ComplexMatrix plain = inner(R_, R_);
    const ComplexMatrix seen = inner(basis_, residual_);
    const ComplexMatrix seen_by_slopes = inner(slopes, residual_);
    NormalEquations<Complex> found{ComplexMatrix::Zero(size, size), ComplexVector::Zero(size)};
    ComplexMatrix& gram = found.matrix;
    gram.topLeftCorner(r, r) = inner(slopes, slopes).cwiseProduct(BB);
    // What another C could do as well.
    ComplexMatrix absorbed(r, size);
    const auto span = span_.topRows(R_.rows() * inputs());
    absorbed.leftCols(r) = inner(span, along_inputs(inner(Q_, slopes), 0));
    for (Index j = 0; j < inputs(); ++j) {
      const Index at = r * (1 + j);
      absorbed.middleCols(at, r) = inner(span.middleRows(j * R_.rows(), R_.rows()), R_);
      gram.block(at, at, r, r) = plain;
      for (Index k = 0; k < r; ++k) {
        for (Index l = 0; l < r; ++l) {
          gram(l, at + k) = std::conj(gram(at + k, l) = mixed(k, l) * modes.B(l, j));
        }
        for (Index i = 0; i < modes.C.rows(); ++i) {
          const Complex c = std::conj(modes.C(i, k));
          found.slope(k) += seen_by_slopes(k, i * inputs() + j) * c * std::conj(modes.B(k, j));
          found.slope(at + k) += seen(k, i * inputs() + j) * c;
        }
      }
    }
    found.scale.resize(size);
    for (Index a = 0; a < size; ++a) found.scale(a) = (gram(a, a) * CC(a % r, a % r)).real();
    gram -= inner(absorbed, absorbed);
    for (Index b = 0; b < size; b += r) {
      for (Index a = 0; a < size; a += r) gram.block(a, b, r, r).array() *= CC.array();
    }
    for (Index k = 0; k < r; ++k) {
      if (modes.poles(k).real() >= (*limit_)(k) && found.slope(k).real() > 0) {
        found.held.push_back(k);
      }
    }
    return found;
  }

  [[nodiscard]] BandPoint after(const ComplexVector& step) const {
    BandModes next = modes;
    next.poles += step.head(order());
    for (Index k = 0; k < order(); ++k) {
      next.poles(k).real(std::min(next.poles(k).real(), (*limit_)(k)));
    }
    next.B += ComplexMatrix::Map(step.data() + order(), order(), inputs());
    return {*samples_, std::move(next), *limit_};
  }

  BandModes modes;

 private:
  [[nodiscard]] Index order() const { return modes.poles.size(); }
  [[nodiscard]] Index inputs() const { return modes.B.cols(); }

  /// Divides column k by s - pole k.
  [[nodiscard]] ComplexMatrix over_poles(ComplexMatrix columns) const {
    for (Index k = 0; k < order(); ++k) {
      const Complex* points = samples_->points.data();
      Complex* column = &columns(0, k);
      for (Index i = 0; i < columns.rows(); ++i) {
        const Complex gap = points[i] - modes.poles(k);
        column[i] *= std::conj(gap) / (gap.real() * gap.real() + gap.imag() * gap.imag());
      }
    }
    return columns;
  }

  /// Column k times each entry of row k of B, one below the other, and then `spare` zeros.
  [[nodiscard]] ComplexMatrix along_inputs(const ComplexMatrix& columns, Index spare) const {
    const Index rows = columns.rows();
    ComplexMatrix stacked = ComplexMatrix::Zero(rows * inputs() + spare, order());
    for (Index j = 0; j < inputs(); ++j) {
      for (Index k = 0; k < order(); ++k) {
        stacked.col(k).segment(j * rows, rows) = modes.B(k, j) * columns.col(k);
      }
    }
    return stacked;
  }

  /// C transposed.
  ComplexMatrix best_outputs() {
    ComplexMatrix design = along_inputs(R_, order());
    const Index rows = design.rows() - order();
    RealVector sizes(order());
    for (Index k = 0; k < order(); ++k) {
      design.col(k) /= sizes(k) = std::max(design.col(k).norm(), tiny);
      design(rows + k, k) = ridge;
    }
    span_ = pivoted_qr(design, order()).Q;
    const ComplexMatrix applied = inner(Q_, samples_->values);
    const auto wanted = ComplexMatrix::Map(applied.data(), rows, applied.cols() / inputs());
    const ComplexMatrix square = inner(span_, design);
    ComplexMatrix found = solve<Complex>(square, inner(span_.topRows(rows), wanted));
    const ComplexMatrix inverted = inverse(square);
    modes.losses.resize(order());
    for (Index k = 0; k < order(); ++k) {
      modes.losses(k) = found.row(k).squaredNorm() / inverted.row(k).squaredNorm();
      found.row(k) /= sizes(k);
    }
    return found;
  }

  const Samples* samples_;
  const RealVector* limit_;  ///< of the poles' real parts
  ComplexMatrix basis_, Q_, R_, residual_;
  ComplexMatrix span_;  ///< orthonormal, of all that C can reach, in the coordinates of Q
};

}  // namespace

BandModes fit_in_band(const Samples& samples, BandModes start, Index most_steps, const Poll& poll) {
  RealVector limit(start.poles.size());
  for (Index k = 0; k < limit.size(); ++k) {
    limit(k) = std::max(start.poles(k).real() / 2, -least_band_damping * std::abs(start.poles(k)));
  }
  BandPoint at(samples, std::move(start), limit);
  const bool settled = marquardt(at, {most_steps, least_squares_gain, 1e-4, 10, 10, 1e-15}, poll);
  at.modes.settled = settled;
  return std::move(at.modes);
}

}  // namespace rirka
