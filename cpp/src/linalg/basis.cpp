#include "linalg/basis.hpp"

#include "linalg/dense.hpp"
#include "linalg/tall.hpp"

namespace rirka {
namespace {

/// Each pass gains the seven digits of a Gram matrix, and the last one only confirms.
constexpr int most_passes = 5;
/// A second projection is spared if the part along the basis was at most this multiple of the new
/// part, and the vectors stay this close to orthogonal.
constexpr double most_inherited = 4, most_skew = 1e-11;

}  // namespace

template <class S> void Basis<S>::reserve(Index capacity) {
  capacity = std::min(capacity, storage_.rows());
  if (capacity <= storage_.cols()) return;
  Matrix<S> larger = allocate_tall<S>(storage_.rows(), capacity);
  larger.leftCols(size_) = storage_.leftCols(size_);
  storage_.swap(larger);
}

// Every pass projects the block against the basis and then orthonormalises it through its Gram
// matrix, so that all work on long vectors is in matrix products.
template <class S> Index Basis<S>::absorb(Span<S> block, DropRule rule, bool roughly) {
  Index count = block.cols();
  // The new part of the original block is block * content.
  Matrix<S> content = Matrix<S>::Identity(count, count);
  Matrix<S> finish;
  Index against = size_;
  const auto old = [&](Index first, Index rows) { return storage_.block(first, 0, rows, against); };
  for (int pass = 1; count > 0; ++pass) {
    const Matrix<S> overlap = Tall<S>::sum(workers_, block.rows(), [&](Index first, Index rows) {
      auto slab = block.block(first, 0, rows, count);
      if (pass > 1) slab = product(block.block(first, 0, rows, finish.rows()), finish);
      return inner(old(first, rows), slab);
    });
    const auto gram =
        hermitian_eigen(Tall<S>::sum(workers_, block.rows(), [&](Index first, Index rows) {
          auto slab = block.block(first, 0, rows, count);
          Products<S>::accumulate(slab, -1, old(first, rows), overlap);
          return inner(slab, slab);
        }));
    const double largest = std::sqrt(std::max(gram.values(0), 0.0));
    if (pass == 1) rule.absolute = std::max({rule.absolute, rule.relative * largest, tiny});
    const RealVector sizes =
        gram.values.cwiseMax(0).cwiseSqrt().cwiseMax(gram_resolution * largest);
    content = sizes.asDiagonal() * inner(gram.vectors, content);
    std::vector<Index> kept;
    for (Index k = 0; k < count; ++k) {
      const bool sound = pass < most_passes || sizes(k) > 0.5;
      if (sound && content.row(k).norm() > rule.absolute) kept.push_back(k);
    }
    count = length(kept);
    if (count == 0) return 0;
    content = chosen_rows(content, kept);
    const RealVector kept_sizes = sizes(kept);
    finish = chosen_columns(gram.vectors, kept) * kept_sizes.cwiseInverse().asDiagonal();
    if (roughly && kept_sizes.minCoeff() > 2 * gram_resolution * std::max(largest, 1.0)) {
      skewed_ = true;
      break;
    }
    if (pass > 1 && kept_sizes.minCoeff() > 0.5) break;
    if (pass > 1 || size_ == 0) continue;
    // Corrections are nearly orthogonal to the basis from the start, so one projection is enough.
    const double inherited = product(overlap, finish).colwise().norm().maxCoeff();
    const double skew = inherited * skew_ + epsilon * (inherited + largest / kept_sizes.minCoeff());
    if (inherited < most_inherited && skew < most_skew) {
      skew_ = std::max(skew_, skew);
      against = 0;
    }
  }
  if (count == 0) return 0;
  const PivotedQr<S> ranked = pivoted_qr(content, count);
  count = std::min<Index>((ranked.sizes.array() > rule.absolute).count(), storage_.rows() - size_);
  store(block.leftCols(finish.rows()), product(finish, ranked.Q.leftCols(count)));
  return count;
}

template <class S> RealVector Basis<S>::append(const View<S>& block, DropRule rule) {
  const auto gram = hermitian_eigen(Tall<S>::inner(workers_, block, block));
  const RealVector sizes = gram.values.cwiseMax(0).cwiseSqrt();
  const double least =
      std::max({rule.absolute, std::max(rule.relative, 10 * gram_resolution) * sizes(0), tiny});
  const Index count = std::min<Index>((sizes.array() > least).count(), storage_.rows() - size_);
  store(block, gram.vectors.leftCols(count) * sizes.head(count).cwiseInverse().asDiagonal());
  skewed_ = true;
  return sizes.head(count);
}

template <class S> void Basis<S>::store(const View<S>& block, const Matrix<S>& mixture) {
  const Index count = mixture.cols();
  if (size_ + count > storage_.cols()) reserve(size_ + size_ / 2 + count);
  for_slabs(workers_, block.rows(), [&](Index first, Index rows) {
    auto slab = storage_.block(first, size_, rows, count);
    slab.setZero();
    Products<S>::accumulate(slab, 1, block.middleRows(first, rows), mixture);
  });
  size_ += count;
}

template <class S> void Basis<S>::recombine(const Matrix<S>& mixture, Index kept) {
  for_slabs(workers_, storage_.rows(), [&](Index first, Index rows) {
    storage_.block(first, kept, rows, mixture.cols()) =
        product(storage_.block(first, size_ - mixture.rows(), rows, mixture.rows()), mixture);
  });
  size_ = kept + mixture.cols();
}

template class Basis<double>;
template class Basis<Complex>;

}  // namespace rirka
