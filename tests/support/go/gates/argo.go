package main

import (
	"github.com/argoproj/argo-rollouts/metricproviders/prometheus"
	"github.com/argoproj/argo-rollouts/pkg/apis/rollouts/v1alpha1"
	"github.com/argoproj/argo-rollouts/utils/analysis"
	"github.com/sirupsen/logrus"
)

type argoRequest struct {
	Template v1alpha1.AnalysisTemplate
	Args     []v1alpha1.Argument
}

// measure resolves and validates the template's metric, runs its query and evaluates its conditions.
func (r argoRequest) measure() answer {
	args := must(analysis.MergeArgs(r.Args, r.Template.Spec.Args))
	metric := *must(analysis.ResolveMetricArgs(r.Template.Spec.Metrics[0], args))
	check(analysis.ValidateMetric(metric))
	api := must(prometheus.NewPrometheusAPI(metric))
	provider := must(prometheus.NewPrometheusProvider(api, *logrus.NewEntry(logrus.New()), metric))
	measurement := provider.Run(&v1alpha1.AnalysisRun{}, metric)
	return answer{
		Query: metric.Provider.Prometheus.Query,
		Value: measurement.Value,
		Phase: string(measurement.Phase),
		Error: measurement.Message,
	}
}
