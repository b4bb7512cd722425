-- Differs after each fold, event, or change of model.
return {state('revision'), last_event()}
