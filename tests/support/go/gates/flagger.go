package main

import (
	"github.com/fluxcd/flagger/pkg/apis/flagger/v1beta1"
	"github.com/fluxcd/flagger/pkg/metrics/observers"
	"github.com/fluxcd/flagger/pkg/metrics/providers"
)

type flaggerRequest struct {
	Template v1beta1.MetricTemplate
	Canary   v1beta1.Canary
}

// measure renders the template with the variables of the canary's metric, and runs the query.
func (r flaggerRequest) measure() answer {
	metric := r.Canary.GetAnalysis().Metrics[0]
	model := v1beta1.MetricTemplateModel{Variables: metric.TemplateVariables}
	query := must(observers.RenderQuery(r.Template.Spec.Query, model))
	provider := must(providers.NewPrometheusProvider(r.Template.Spec.Provider, nil))
	value, err := provider.RunQuery(query)
	if err != nil {
		return answer{Query: query, Error: err.Error()}
	}
	return answer{Query: query, Value: value}
}
