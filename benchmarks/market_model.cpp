// QuantLib's market model on loadings read from standard input. Prints seconds, a value and its standard error.
//
//     market_model paths mersenne|sobol PATHS     the last bond over the spot numeraire

#include <ql/models/marketmodels/browniangenerators/mtbrowniangenerator.hpp>
#include <ql/models/marketmodels/browniangenerators/sobolbrowniangenerator.hpp>
#include <ql/models/marketmodels/evolutiondescription.hpp>
#include <ql/models/marketmodels/evolvers/lognormalfwdratepc.hpp>
#include <ql/models/marketmodels/models/pseudorootfacade.hpp>

#include <chrono>
#include <cmath>
#include <cstdio>
#include <iostream>
#include <memory>
#include <string>

using namespace QuantLib;

namespace {

struct Estimate {
    double value, error;
};

ext::shared_ptr<MarketModel> readModel() {
    Size count, factors;
    double shift;
    std::cin >> count >> factors >> shift;
    std::vector<double> times(count + 1), forwards(count);
    std::vector<Matrix> loadings(count, Matrix(count, factors));
    for (double& time : times) std::cin >> time;
    for (double& forward : forwards) std::cin >> forward;
    for (Matrix& step : loadings)
        for (double& loading : step) std::cin >> loading;
    return ext::make_shared<PseudoRootFacade>(loadings, times, forwards, std::vector<double>(count, shift));
}

std::unique_ptr<BrownianGeneratorFactory> numbers(const std::string& kind, unsigned long seed) {
    if (kind == "sobol") return std::make_unique<SobolBrownianGeneratorFactory>(SobolBrownianGenerator::Diagonal, seed);
    return std::make_unique<MTBrownianGeneratorFactory>(seed);
}

Estimate lastBond(const ext::shared_ptr<MarketModel>& model, const std::string& kind, Size paths) {
    LogNormalFwdRatePc evolver(model, *numbers(kind, 1), moneyMarketMeasure(model->evolution()));
    const std::vector<double>& accruals = model->evolution().rateTaus();
    double sum = 0, squares = 0;
    for (Size path = 0; path < paths; ++path) {
        double bond = evolver.startNewPath();
        for (Size step = 0; step < accruals.size(); ++step) {
            evolver.advanceStep();
            bond /= 1 + accruals[step] * evolver.currentState().forwardRate(step);
        }
        sum += bond;
        squares += bond * bond;
    }
    const double mean = sum / paths;
    return {mean, std::sqrt((squares / paths - mean * mean) / paths)};
}

}  // namespace

int main(int, char** arguments) {
    const auto model = readModel();
    const auto start = std::chrono::steady_clock::now();
    const Estimate estimate = lastBond(model, arguments[2], std::stoul(arguments[3]));
    const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - start;
    std::printf("%.9g %.12g %.6g\n", elapsed.count(), estimate.value, estimate.error);
}
